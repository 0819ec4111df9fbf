"""What a diagram is made of: blocks, their parameters and their wires."""
