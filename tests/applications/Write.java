// Prints the commands that store values in Java's serialisation. See make-serialisers.sh.

import java.io.*;
import java.math.*;
import java.time.*;
import java.util.*;
import java.util.concurrent.*;
import java.util.zip.GZIPOutputStream;

public class Write {
    static final String EMAIL = "ada@example.com";

    enum Plan { FREE, PAID }

    static class Entity implements Serializable {
        long id = 7;
    }

    static class Customer extends Entity {
        String email = EMAIL;
        Plan plan = Plan.PAID;
        float score = 0.1f;
        int[] visits = {1, -2};
        char[] initials = {'A', 'L'};
        Customer self = this;
        Object nothing;
    }

    static class Basket extends ArrayList<String> {
        String owner = EMAIL;
    }

    static class Custom implements Serializable {
        private void writeObject(ObjectOutputStream out) throws IOException {
            out.defaultWriteObject();
            out.writeInt(-1);
            out.writeObject(EMAIL);
        }
    }

    static class Letter implements Serializable {
        private void writeObject(ObjectOutputStream out) throws IOException {
            // The address lies across the end of the first block.
            out.write(("x ".repeat(509) + EMAIL).getBytes());
        }
    }

    static class User implements Serializable {
        String name;
        List<User> friends = new ArrayList<>();
    }

    static byte[] serialised(Object value) throws IOException {
        var bytes = new ByteArrayOutputStream();
        try (var out = new ObjectOutputStream(bytes)) {
            out.writeObject(value);
        }
        return bytes.toByteArray();
    }

    static void command(Object... words) throws IOException {
        System.out.write(("*" + words.length + "\r\n").getBytes());
        for (Object word : words) {
            byte[] bytes = word instanceof byte[] raw ? raw : word.toString().getBytes("UTF-8");
            System.out.write(("$" + bytes.length + "\r\n").getBytes());
            System.out.write(bytes);
            System.out.write("\r\n".getBytes());
        }
    }

    static void set(String name, Object... values) throws IOException {
        command("SET", "java:" + name, serialised(values.length == 1 ? values[0] : values));
    }

    public static void main(String[] arguments) throws IOException {
        var list = List.of("a", "b");
        var map = Map.of("k", 1);
        var basket = new Basket();
        basket.add("tea");
        var moment = LocalDateTime.of(2024, 2, 29, 12, 30);
        set("customer", new Customer());
        set("basket", basket);
        set("custom", new Custom());
        set("text", "Jos\u00e9 \ud83d\ude00 " + EMAIL);
        set("long", "x".repeat(70_000) + " " + EMAIL);
        set("boxes", true, (byte) -1, 'c', (short) -2, 3, Long.MIN_VALUE, 1.5f, 2.5, new BigInteger("-123456789012345678901"),
            new BigDecimal("-0.050"), new UUID(1, -1), Plan.FREE, String.class);
        set("lists", list, new ArrayList<>(list), new LinkedList<>(list), new ArrayDeque<>(list), new Vector<>(list),
            new LinkedHashSet<>(list), new TreeSet<>(list), Arrays.asList("a", "b"), new CopyOnWriteArrayList<>(list),
            new CopyOnWriteArraySet<>(list), new ConcurrentLinkedQueue<>(list), new LinkedBlockingQueue<>(list), new PriorityQueue<>(list),
            Collections.unmodifiableList(new ArrayList<>(list)), Collections.synchronizedSet(new TreeSet<>(list)));
        var properties = new Properties();
        properties.putAll(map);
        set("maps", map, new HashMap<>(map), new LinkedHashMap<>(map), new TreeMap<>(map), new Hashtable<>(map), properties,
            new ConcurrentHashMap<>(map), new ConcurrentSkipListMap<>(map), Collections.singletonMap("k", 1),
            Collections.unmodifiableMap(new HashMap<>(map)));
        set("enums", EnumSet.allOf(Plan.class), new EnumMap<>(Map.of(Plan.PAID, 1)), Collections.emptyList(), Collections.emptyMap());
        var stamp = new java.sql.Timestamp(1709209800000L);
        stamp.setNanos(123456789);
        set("times", new Date(1709209800123L), stamp, Instant.ofEpochSecond(1709209800, 5000), moment, moment.toLocalDate(),
            LocalTime.of(0, 0), LocalTime.of(1, 2, 3, 4_000_000), moment.atZone(ZoneId.of("Europe/Paris")), moment.atZone(ZoneOffset.UTC),
            moment.atOffset(ZoneOffset.of("-03:30")), Duration.ofMillis(-1500), Period.of(1, 2, 3), YearMonth.of(2024, 2),
            GregorianCalendar.from(moment.atZone(ZoneOffset.UTC)));

        set("letter", new Letter());
        set("builders", new StringBuilder("Ada"), new StringBuffer("Ada"));
        set("decimal", new BigDecimal(0.1));
        var users = new ArrayList<User>();
        for (int number = 0; number < 12; number++) {
            users.add(new User());
            users.get(number).name = "user " + number;
        }
        users.forEach(user -> user.friends.addAll(users));
        set("friends", users.get(0));

        var packed = new ByteArrayOutputStream();
        try (var out = new ObjectOutputStream(packed)) {
            out.writeObject("hello");
            out.reset();
        }
        command("SET", "java:reset", packed.toByteArray());
        packed = new ByteArrayOutputStream();
        try (var out = new GZIPOutputStream(packed)) {
            out.write(serialised(new Customer()));
        }
        set("nested", Map.of("blob", packed.toByteArray()));
        packed = new ByteArrayOutputStream();
        try (var out = new org.xerial.snappy.SnappyOutputStream(packed)) {
            out.write(serialised(new Customer()));
        }
        command("SET", "java:snappy", packed.toByteArray());
        packed = new ByteArrayOutputStream();
        try (var out = new org.xerial.snappy.SnappyFramedOutputStream(packed)) {
            out.write(("Dear customer, ".repeat(20) + "write to " + EMAIL).getBytes());
        }
        command("SET", "framed:snappy", packed.toByteArray());

        // Spring's RedisTemplate serialises the names too.
        for (int number = 1; number <= 300; number++) {
            command("SET", serialised("spring:user:" + number), serialised("user " + number));
        }
        command("HSET", serialised("spring:session"), serialised("email"), serialised(EMAIL), serialised(42L), "long", serialised(42), "int",
            serialised("note"), "plain", serialised("twin"), "of Java", "twin", "plain twin");
        command("SET", serialised("twin"), "of Java");
        command("SET", "twin", "plain twin");
        command("SET", serialised("spring:caf\u00e9/\ud83d\ude00"), "odd");
        System.out.flush();
    }
}
