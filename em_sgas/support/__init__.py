"""Services that know nothing of statistics: compiling kernels, files, progress, threads, time.

Other folders may import `arithmetic`, `files`, `former_names`, `interrupts`, `jit`, `kernel_cache`,
`lanes`, `linalg`, `missing`, `progress`, `threads`, `timing`, `version` and `writing`.
"""
