"""Kafka's error codes as exceptions, including some that aiokafka lacks."""

from aiokafka import errors


class FencedLeaderEpoch(errors.BrokerResponseError):
    errno, retriable = 74, True


class UnknownLeaderEpoch(errors.BrokerResponseError):
    errno, retriable = 75, True


class UnsupportedCompressionType(errors.BrokerResponseError):
    errno = 76


class OffsetNotAvailable(errors.BrokerResponseError):
    errno, retriable = 78, True


class InvalidRecord(errors.BrokerResponseError):
    errno = 87


class ThrottlingQuotaExceeded(errors.BrokerResponseError):
    errno, retriable = 89, True


class NetworkException(errors.BrokerResponseError):
    errno, retriable = 13, True  # between brokers


_ERRORS: dict[int, type[errors.KafkaError]] = {
    error.errno: error
    for error in (
        *(FencedLeaderEpoch, UnknownLeaderEpoch, UnsupportedCompressionType, NetworkException),
        *(OffsetNotAvailable, InvalidRecord, ThrottlingQuotaExceeded),
    )
} | dict.fromkeys((errors.InvalidProducerEpoch.errno, 90), errors.ProducerFenced)


def error_for(code: int) -> type[errors.KafkaError] | None:
    return (_ERRORS.get(code) or errors.for_code(code)) if code else None


def check(code: int, subject: str) -> None:
    if error := error_for(code):
        raise error(subject)
