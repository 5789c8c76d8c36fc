"""Lan, Ouyang and Zhang's methods for making the gradient small."""
