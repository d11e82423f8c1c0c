// Lets the tests drive pgjdbc. See integration/harness/runtimes.py.
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintWriter;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.URI;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Savepoint;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.Map;

public class Bridge {
    static final Map<String, Integer> LEVELS = Map.of(
        "read committed", Connection.TRANSACTION_READ_COMMITTED,
        "repeatable read", Connection.TRANSACTION_REPEATABLE_READ,
        "serializable", Connection.TRANSACTION_SERIALIZABLE);

    final Deque<Savepoint> savepoints = new ArrayDeque<>();
    Connection connection;
    Integer levelToRestore;

    void connect(URI url, String level) throws SQLException {
        String[] login = url.getUserInfo().split(":");
        connection = DriverManager.getConnection(
            "jdbc:postgresql://" + url.getHost() + ":" + url.getPort() + url.getPath(),
            login[0], login[1]);
        if (!level.isEmpty())
            connection.setTransactionIsolation(LEVELS.get(level));
    }

    // As a transaction manager does it: the level is the session's, and is put back afterwards.
    void begin(String level, boolean deferrable) throws SQLException {
        if (!level.isEmpty()) {
            levelToRestore = connection.getTransactionIsolation();
            connection.setTransactionIsolation(LEVELS.get(level));
        }
        connection.setReadOnly(deferrable);
        connection.setAutoCommit(false);
        if (deferrable)
            execute("run", "SET TRANSACTION DEFERRABLE");
    }

    void end(boolean commit) throws SQLException {
        if (!savepoints.isEmpty()) {
            if (!commit)
                connection.rollback(savepoints.peek());
            connection.releaseSavepoint(savepoints.pop());
            return;
        }
        try {
            if (commit)
                connection.commit();
            else
                connection.rollback();
        } finally {
            connection.setAutoCommit(true);
            connection.setReadOnly(false);
            if (levelToRestore != null)
                connection.setTransactionIsolation(levelToRestore);
            levelToRestore = null;
        }
    }

    String execute(String... request) throws SQLException {
        boolean isBatch = request[0].equals("batch");
        try (PreparedStatement statement =
                 connection.prepareStatement(request[1].replace("%s", "?"))) {
            for (int i = 2; i < request.length; i++) {
                statement.setInt(isBatch ? 1 : i - 1, Integer.parseInt(request[i]));
                if (isBatch)
                    statement.addBatch();
            }
            if (isBatch)
                return "" + statement.executeBatch().length;
            if (request[0].equals("stream"))
                statement.setFetchSize(100);
            if (!statement.execute())
                return "" + statement.getUpdateCount();
            return describe(statement.getResultSet());
        }
    }

    static String describe(ResultSet rows) throws SQLException {
        StringBuilder cells = new StringBuilder();
        int count = 0;
        for (; rows.next(); count++)
            for (int i = 1; i <= rows.getMetaData().getColumnCount(); i++)
                cells.append('\t').append(rows.getString(i));
        return count + cells.toString();
    }

    String answer(String[] request) throws SQLException {
        switch (request[0]) {
        case "connect": connect(URI.create(request[2]), request[3]); break;
        case "begin": begin(request[1], !request[2].isEmpty()); break;
        case "savepoint": savepoints.push(connection.setSavepoint()); break;
        case "commit": end(true); break;
        case "rollback": end(false); break;
        case "prepare":
            execute("run", "PREPARE TRANSACTION '" + request[1] + "'");
            end(true);
            break;
        default: return execute(request);
        }
        return "0";
    }

    void converse(Socket socket) {
        try (socket) {
            BufferedReader in = new BufferedReader(new InputStreamReader(socket.getInputStream()));
            PrintWriter out = new PrintWriter(socket.getOutputStream(), true);
            for (String line; (line = in.readLine()) != null;) {
                try {
                    out.println("ok\t" + answer(line.split("\t", -1)));
                } catch (SQLException error) {
                    out.println("error\t" + error.getSQLState() + "\t"
                                + error.getMessage().replace('\n', ' '));
                }
            }
            if (connection != null)
                connection.close();
        } catch (IOException | SQLException error) {
            error.printStackTrace();
        }
    }

    static void accept(ServerSocket server) {
        try {
            while (true) {
                Socket socket = server.accept();
                new Thread(() -> new Bridge().converse(socket)).start();
            }
        } catch (IOException error) {
            error.printStackTrace();
        }
    }

    public static void main(String[] arguments) throws Exception {
        // In a program run from source, other threads would not find the driver by themselves.
        Class.forName("org.postgresql.Driver");
        ServerSocket server = new ServerSocket(0, 50, InetAddress.getByName("127.0.0.1"));
        System.out.println(server.getLocalPort());
        new Thread(() -> accept(server)).start();
        System.in.readAllBytes();
        System.exit(0);
    }
}
