"""Kafka's error codes as exceptions, including some that aiokafka lacks."""

from aiokafka import errors


def _error(name: str, errno: int, *, retriable: bool) -> type[errors.KafkaError]:
    return type(name, (errors.BrokerResponseError,), {"errno": errno, "retriable": retriable})


UnsupportedCompressionType = _error("UnsupportedCompressionType", 76, retriable=False)
InvalidRecord = _error("InvalidRecord", 87, retriable=False)
_ERRORS: dict[int, type[errors.KafkaError]] = {
    error.errno: error
    for error in (
        UnsupportedCompressionType,
        InvalidRecord,
        _error("NetworkException", 13, retriable=True),  # between brokers
        _error("FencedLeaderEpoch", 74, retriable=True),
        _error("UnknownLeaderEpoch", 75, retriable=True),
        _error("OffsetNotAvailable", 78, retriable=True),
        _error("ThrottlingQuotaExceeded", 89, retriable=True),
    )
} | dict.fromkeys((errors.InvalidProducerEpoch.errno, 90), errors.ProducerFenced)


def error_for(code: int) -> type[errors.KafkaError] | None:
    return (_ERRORS.get(code) or errors.for_code(code)) if code else None


def check(code: int, subject: str) -> None:
    if error := error_for(code):
        raise error(subject)
