"""The course of an outbreak: peaks, crossings, the final state and the attack rate."""
