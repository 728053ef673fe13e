from itertools import product

from streamboot.ingest.keys import cohort_of, key_of
from streamboot.web.verdict import _nearest, _wanted

PARTS = ["a", "ab", "a|b", "a\\", "|", ""]


def test_the_comparisons_that_are_asked_for_are_those_that_a_plain_search_finds():
    escaped = [part.replace("\\", "\\\\").replace("|", "\\|") for part in PARTS]
    names = ["|".join(each) for count in (2, 3) for each in product(escaped, repeat=count)]
    for key, cohort in product([None, *PARTS, *names[::9]], [None, *PARTS]):
        plain = [
            row
            for row, name in enumerate(names)
            if key in (None, name, key_of(name)) and cohort in (None, cohort_of(name))
        ]
        assert _wanted(names, key, cohort).tolist() == plain


def test_a_mistyped_key_is_found_among_very_many():
    keys = [*(f"host{number}" for number in range(5000)), "checkout"]
    assert _nearest("xheckout", keys)[0] == "checkout"
    assert _nearest("host4999", keys)[0] == "host4999"
