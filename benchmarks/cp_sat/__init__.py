"""What an engineer might build instead of using Gridmend: an OR-Tools CP-SAT model of a radial storm."""
