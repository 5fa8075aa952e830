"""The paper's design of inputs for a whole trajectory."""
