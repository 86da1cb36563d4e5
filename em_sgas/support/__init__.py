"""Services that know nothing of statistics: files, pickles, frames, progress, threads and time.

Other folders may import `files`, `frames`, `missing`, `pickling`, `progress`, `threads`, `timing`,
`version` and `writing`.
"""
