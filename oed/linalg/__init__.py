"""Sparse factorisations, eigensolvers and iterative solvers."""
