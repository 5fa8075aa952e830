"""The information recursion on a local basis, whose matrix stays sparse."""
