"""The same job in other tools. Each is a script: BROKERS TOPIC EVENTS FOLDER."""
