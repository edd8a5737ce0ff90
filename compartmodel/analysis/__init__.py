"""R0, equilibria, stability and peaks as numbers.

Each part imports only those before it: batched, structure, r0, periodic, equilibria, sir, result, reporting,
outbreak, and then the two drivers, findings (one run) and summary (many).
"""
