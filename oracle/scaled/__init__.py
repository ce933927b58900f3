"""The method `scaled`: the construction of Mozes and Skop in full. See docs/algorithm.md."""
