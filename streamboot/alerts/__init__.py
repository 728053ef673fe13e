"""Alert rules, judged on each series' summaries."""
