"""What kernels run on: SIMD lanes, elementary functions, threads and the loading of machine code."""
