"""Accelerated composite gradient methods: variations on the frame of Liang and Monteiro."""
