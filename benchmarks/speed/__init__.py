"""Speed and scale, measured on Apache Kafka. Linux only: CPU and memory are read from /proc."""
