"""Models with seasons or repeated events: their period, disease-free cycle and Floquet threshold."""
