"""Where the app's workers are, as their consumer group tells.

Faust passes on one address for each member. That is `web_url`, which is for browsers, so a worker
whose server listens elsewhere adds that address as the fragment.
"""

from collections.abc import Mapping, Sequence
from urllib.parse import unquote, urlsplit

from streamboot.web.shapes import Peer


def advertised(url: str, host: str, port: int) -> str:
    """
    >>> addresses(advertised("https://example.com/workers/1", "[::1]", 6066))
    ('https://example.com/workers/1', 'http://[::1]:6066')
    >>> addresses(advertised("http://host:6066", "host", 6066))
    ('http://host:6066', None)
    """
    direct = f"http://{host}:{port}"
    return url if url == direct else f"{url}#{direct}"


def addresses(advertised: str) -> tuple[str, str | None]:
    url, _, direct = advertised.partition("#")
    added_slash = direct and urlsplit(url).path == "/"  # Faust's URLs gain one with a fragment
    return url[:-1] if added_slash else url, unquote(direct) or None


def peers_of(
    own: str, members: Mapping[str, Mapping[str, Sequence[int]]], counts: Mapping[str, int]
) -> list[Peer]:
    """`counts` says how many each topic has.

    Of members that advertise one address, the group tells of only one. The partitions that this
    leaves without a worker go to a peer with this worker's own address.

    >>> peers_of("http://a", {"http://a": {"t": [0]}}, {"t": 2})
    [Peer(url='http://a', partitions={'t': [1]}, direct_url=None)]
    """
    peers, known = [], set[tuple[str, int]]()
    for member, topics in sorted(members.items()):
        if member != own:
            url, direct = addresses(member)
            peers.append(Peer(url, {t: sorted(numbers) for t, numbers in topics.items()}, direct))
        known |= {(topic, number) for topic, numbers in topics.items() for number in numbers}
    read = sorted({topic for topic, _ in known} & counts.keys())
    left = {t: [n for n in range(counts[t]) if (t, n) not in known] for t in read}
    if left := {topic: numbers for topic, numbers in left.items() if numbers}:
        peers.append(Peer(addresses(own)[0], left))
    return peers
