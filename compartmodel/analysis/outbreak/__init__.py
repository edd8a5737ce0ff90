"""The course of an outbreak: peaks, crossings, the attack rate, and the steady state or cycle at its end."""
