"""What VMC and DMC measure besides the energy, from the walkers at the end of each bin. `tally` says how to add one."""
