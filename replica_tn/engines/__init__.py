"""The ways to contract the layers, and the planner that compares them."""
