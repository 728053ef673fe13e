"""The mathematics of Palm and Nagler, "An Online Bootstrap for Time Series". No I/O, no Kafka."""
