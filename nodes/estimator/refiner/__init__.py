"""The estimator's worker, which fits the settings and refines the map as the mission runs.

The estimator holds a `process.Worker`, which runs `main` in another process. That either follows
the mission (`following`, whose child runs `passes`) or makes its last pass (`ending`). All of them
read the journal, and send back the values in `results`.
"""
