import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonGenerator;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.StreamReadFeature;
import com.fasterxml.jackson.core.StreamWriteFeature;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.Properties;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.errors.StreamsUncaughtExceptionHandler.StreamThreadExceptionResponse;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/**
 * Each key's volatility on a sliding window, from plain sums and with no interval.
 *
 * <p>This uses the Processor API because the DSL's hopping windows would update ten records for
 * each event. Here a key is one record in a cached RocksDB store: its last price, its open pane,
 * and the count, sum and sum of squares of each pane that has values. A summary is published when
 * a window closes, and at no other time.
 *
 * <p>If the topic is unkeyed, each tick's time and price go through a repartition topic first. Ticks
 * then arrive a little out of order, and a late one counts in the open pane.
 *
 * <p>Arguments: brokers, the topic to warm up on, its number of events, application id, state folder,
 * the topic to be measured, and whether it is keyed.
 */
public final class Volatility implements Processor<byte[], byte[], byte[], byte[]> {
    private static final long PANE_MS = 30_000;
    private static final int PANES = 10;
    private static final long WARM_UP_SECONDS = 15;
    private static final String STORE = "sums";

    private static final int PRICE = 0, OPEN_PANE = 8, HEAD = 16;
    private static final int NUMBER = 0, COUNT = 8, SUM = 16, SQUARES = 24, PANE = 32;

    private static final JsonFactory JSON = JsonFactory.builder()
            .enable(StreamReadFeature.USE_FAST_DOUBLE_PARSER)
            .enable(StreamWriteFeature.USE_FAST_DOUBLE_WRITER)
            .build();
    private static final AtomicLong PROCESSED = new AtomicLong();
    private static boolean keyed;

    private final ByteArrayOutputStream text = new ByteArrayOutputStream();
    private ProcessorContext<byte[], byte[]> context;
    private KeyValueStore<byte[], byte[]> store;

    @Override
    public void init(ProcessorContext<byte[], byte[]> context) {
        this.context = context;
        store = context.getStateStore(STORE);
    }

    private record Tick(String symbol, long time, double price) {
        static Tick parse(byte[] json, boolean withSymbol) {
            String symbol = null;
            long time = 0;
            double price = Double.NaN;
            try (JsonParser parser = JSON.createParser(json)) {
                parser.nextToken();
                for (String name; (name = parser.nextFieldName()) != null; ) {
                    parser.nextToken();
                    switch (name) {
                        case "symbol" -> symbol = withSymbol ? parser.getText() : null;
                        case "time" -> time = parser.getLongValue();
                        case "price" -> price = parser.getDoubleValue();
                        default -> parser.skipChildren();
                    }
                }
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
            return new Tick(symbol, time, price);
        }
    }

    private static final class Rekey extends ContextualProcessor<byte[], byte[], byte[], byte[]> {
        @Override
        public void process(Record<byte[], byte[]> record) {
            Tick tick = Tick.parse(record.value(), true);
            var value = ByteBuffer.allocate(16).putLong(tick.time()).putDouble(tick.price());
            byte[] key = tick.symbol().getBytes(StandardCharsets.UTF_8);
            context().forward(new Record<>(key, value.array(), record.timestamp()));
        }
    }

    @Override
    public void process(Record<byte[], byte[]> record) {
        ByteBuffer routed = ByteBuffer.wrap(record.value());
        Tick tick = keyed
                ? Tick.parse(record.value(), false)
                : new Tick(null, routed.getLong(), routed.getDouble());
        try {
            update(record, tick.time() / PANE_MS, tick.price());
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
        PROCESSED.lazySet(PROCESSED.get() + 1); // one thread writes it
    }

    private void update(Record<byte[], byte[]> tick, long pane, double price) throws IOException {
        byte[] stored = store.get(tick.key());
        ByteBuffer state;
        if (stored == null) {
            state = ByteBuffer.allocate(HEAD);
        } else {
            ByteBuffer old = ByteBuffer.wrap(stored);
            pane = Math.max(pane, old.getLong(OPEN_PANE));
            boolean opens = pane > old.getLong(OPEN_PANE) || stored.length == HEAD;
            // The cache keeps the array that it hands out, so that one must not change.
            state = opens ? slide(tick, old, pane) : ByteBuffer.wrap(stored.clone());
            double value = Math.log(price / old.getDouble(PRICE));
            int last = state.capacity() - PANE;
            state.putLong(last + COUNT, state.getLong(last + COUNT) + 1);
            state.putDouble(last + SUM, state.getDouble(last + SUM) + value);
            state.putDouble(last + SQUARES, state.getDouble(last + SQUARES) + value * value);
        }
        store.put(tick.key(), state.putDouble(PRICE, price).putLong(OPEN_PANE, pane).array());
    }

    /** Publishes each window that ends before {@code pane}, and returns the state with it opened. */
    private ByteBuffer slide(Record<byte[], byte[]> tick, ByteBuffer old, long pane)
            throws IOException {
        int first = HEAD, end = old.capacity();
        for (long closing = old.getLong(OPEN_PANE); closing < pane && first < end; closing++) {
            publish(tick, old, first, (closing + 1) * PANE_MS);
            if (old.getLong(first + NUMBER) == closing + 1 - PANES) {
                first += PANE;
            }
        }
        return ByteBuffer.allocate(HEAD + end - first + PANE)
                .put(HEAD, old, first, end - first)
                .putLong(HEAD + end - first + NUMBER, pane);
    }

    private void publish(Record<byte[], byte[]> tick, ByteBuffer state, int first, long windowEnd)
            throws IOException {
        long count = 0;
        double sum = 0, squares = 0;
        for (int at = first; at < state.capacity(); at += PANE) {
            count += state.getLong(at + COUNT);
            sum += state.getDouble(at + SUM);
            squares += state.getDouble(at + SQUARES);
        }
        double mean = sum / count;
        text.reset();
        try (JsonGenerator json = JSON.createGenerator(text)) {
            json.writeStartObject();
            json.writeNumberField("window_end", windowEnd);
            json.writeNumberField("n", count);
            json.writeNumberField("estimate", Math.sqrt(Math.max(squares / count - mean * mean, 0)));
            json.writeEndObject();
        }
        context.forward(tick.withValue(text.toByteArray()));
    }

    private static KafkaStreams job(String brokers, String topic, String id, String folder) {
        var bytes = Serdes.ByteArray();
        var sums = Stores.keyValueStoreBuilder(Stores.persistentKeyValueStore(STORE), bytes, bytes);
        Topology topology = new Topology();
        String routed = id + ".repartition";
        if (!keyed) {
            topology.addSource("unkeyed", bytes.deserializer(), bytes.deserializer(), topic)
                    .addProcessor("rekey", Rekey::new, "unkeyed")
                    .addSink("routed", routed, bytes.serializer(), bytes.serializer(), "rekey");
        }
        topology.addSource("ticks", bytes.deserializer(), bytes.deserializer(), keyed ? topic : routed)
                .addProcessor("volatility", Volatility::new, "ticks")
                .addStateStore(sums.withCachingEnabled(), "volatility")
                .addSink("summaries", id + ".summaries", bytes.serializer(), bytes.serializer(),
                        "volatility");
        Properties settings = new Properties();
        settings.put("bootstrap.servers", brokers);
        settings.put("application.id", id);
        settings.put("state.dir", folder);
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("commit.interval.ms", 1000); // streamboot's pace; the default is 100
        settings.put("statestore.cache.max.bytes", 128 << 20);
        settings.put("max.task.idle.ms", -1); // no join, so nothing to wait for
        settings.put("buffered.records.per.partition", 20_000);
        settings.put("consumer.max.poll.records", 10_000);
        settings.put("producer.batch.size", 256 << 10);
        settings.put("producer.compression.type", "lz4");
        KafkaStreams streams = new KafkaStreams(topology, settings);
        streams.setUncaughtExceptionHandler(error -> {
            error.printStackTrace();
            Runtime.getRuntime().halt(1);
            return StreamThreadExceptionResponse.SHUTDOWN_CLIENT;
        });
        return streams;
    }

    /** Runs the job once for the JIT compiler's sake, and then afresh for the measurement. */
    public static void main(String[] arguments) throws InterruptedException {
        String brokers = arguments[0], topic = arguments[1], id = arguments[3], folder = arguments[4];
        long events = Long.parseLong(arguments[2]);
        keyed = Boolean.parseBoolean(arguments[6]);

        KafkaStreams warmUp = job(brokers, topic, id + "-warm-up", folder);
        warmUp.start();
        while (PROCESSED.get() == 0) {
            Thread.sleep(10);
        }
        long deadline = System.nanoTime() + TimeUnit.SECONDS.toNanos(WARM_UP_SECONDS);
        while (PROCESSED.get() < events && System.nanoTime() < deadline) {
            Thread.sleep(10);
        }
        warmUp.close(Duration.ofMinutes(1));
        System.gc();

        KafkaStreams measured = job(brokers, arguments[5], id, folder);
        measured.setStateListener((state, before) -> {
            if (state == KafkaStreams.State.RUNNING) {
                System.out.println("running");
            }
        });
        measured.start();
    }
}
