"""The paper's input design, which chooses all inputs beforehand to minimise the expected error J.

`gradient_path` maps the inputs to the mean path, and `gradient_cost` maps that path to J.
`gradient` chains their derivatives, and `search` minimises J with them.
"""
