"""The paper's information recursion on a basis of local splines, whose matrix stays sparse."""
