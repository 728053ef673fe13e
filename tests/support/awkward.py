AWKWARD_KEYS = (
    'say "hi"',
    "back\\slash\\n",
    "two\nlines\r\t",
    '"} 1\nstreamboot_estimate{key="forged',
    "</script><img src=x onerror=alert(1)>",
    "<!-- & #x=1?a+b%20/..",
    "__proto__",
    "\x1b[31m\u202eé漢🙂",
)
"""Keys that mean something to a label, a page, an address or a terminal."""
