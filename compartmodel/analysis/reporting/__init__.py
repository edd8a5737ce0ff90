"""R0, Rt and other expressions as tables and pages give them, with the assumptions that they rest on."""
