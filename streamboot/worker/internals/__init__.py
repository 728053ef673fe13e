"""Every use of a private or undocumented name in Faust and aiokafka. Both versions are pinned."""
