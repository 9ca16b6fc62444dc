"""Tensor networks, and the graph of pairwise products that contracts them."""
