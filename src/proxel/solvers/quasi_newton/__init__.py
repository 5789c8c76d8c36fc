"""The limited-memory model of a Hessian, and its minimiser under a penalty."""
