// Lets the tests drive node-postgres and postgres.js. See integration/harness/runtimes.py.
import net from 'node:net';
import readline from 'node:readline';
import pg from 'pg';
import Cursor from 'pg-cursor';
import postgres from 'postgres';

const FETCH = 100;
const ROLLBACK = new Error('rollback');

const modes = (level, deferrable) =>
  level && `isolation level ${level} ${deferrable && 'read only deferrable'}`;
const answer = (rows, count) => [count ?? 0, ...rows.flatMap(Object.values)];

// A driver is an object of requests. begin and savepoint run `body` with the object to use inside.
function nodePostgres(client) {
  let isPrepared = false;
  const text = (sql) => sql.split('%s').reduce((head, tail, n) => `${head}$${n}${tail}`);
  const block = async (open, commit, rollback, body) => {
    await client.query(open);
    try {
      await body(driver);
    } catch (error) {
      await client.query(rollback);
      throw error;
    }
    if (!isPrepared) await client.query(commit);
    isPrepared = false;
  };
  const driver = {
    async run(sql, ...values) {
      const { rows, rowCount } = await client.query({ text: text(sql), values, rowMode: 'array' });
      return answer(rows, rowCount);
    },
    async batch(sql, ...values) {
      for (const value of values) {
        await client.query({ name: 'batch', text: text(sql), values: [value] });
      }
    },
    async stream(sql) {
      const cursor = client.query(new Cursor(sql));
      const rows = [];
      for (let some; (some = await cursor.read(FETCH)).length; ) rows.push(...some);
      await cursor.close();
      return answer(rows);
    },
    begin: (body, ...how) => block(`BEGIN ${modes(...how)}`, 'COMMIT', 'ROLLBACK', body),
    savepoint: (body) => block('SAVEPOINT s', 'RELEASE s', 'ROLLBACK TO s; RELEASE s', body),
    async prepare(name) {
      await client.query(`PREPARE TRANSACTION '${name}'`);
      isPrepared = true;
    },
    close: () => client.end(),
  };
  return driver;
}

function postgresJs(sql) {
  const query = (text, ...values) => {
    const strings = text.split('%s');
    return sql(Object.assign(strings, { raw: strings }), ...values.map(Number));
  };
  return {
    async run(text, ...values) {
      const rows = await query(text, ...values).values();
      return answer(rows, rows.count);
    },
    async batch(text, ...values) {
      await Promise.all(values.map((value) => query(text, value)));
    },
    async stream(text) {
      const rows = [];
      for await (const some of query(text).cursor(FETCH)) rows.push(...some);
      return answer(rows);
    },
    begin: (body, ...how) => sql.begin(modes(...how), (inner) => body(postgresJs(inner))),
    savepoint: (body) => sql.savepoint((inner) => body(postgresJs(inner))),
    prepare: (name) => sql.prepare(name),
    close: () => sql.end({ timeout: 1 }),
  };
}

async function connect(name, url, level) {
  if (name === 'postgres.js') {
    const connection = level ? { default_transaction_isolation: level } : {};
    return postgresJs(postgres(url, { connection }));
  }
  const options = level && `-c default_transaction_isolation=${level.replace(' ', '\\ ')}`;
  const client = new pg.Client({ connectionString: url, options });
  client.on('error', console.error);
  await client.connect();
  return nodePostgres(client);
}

async function converse(socket) {
  const lines = readline.createInterface({ input: socket })[Symbol.asyncIterator]();
  const next = async () => ((await lines.next()).value ?? 'rollback').split('\t');
  const reply = (...fields) => socket.writable && socket.write(`${fields.join('\t')}\n`);

  // Returns at the request that ends the block, which the caller answers.
  async function serve(driver) {
    reply('ok', 0);
    for (;;) {
      const [verb, ...fields] = await next();
      if (verb === 'commit') return;
      if (verb === 'rollback') throw ROLLBACK;
      if (verb === 'prepare') return driver.prepare(...fields);
      try {
        if (verb === 'begin' || verb === 'savepoint') {
          await driver[verb](serve, ...fields);
          reply('ok', 0);
        } else {
          reply('ok', ...((await driver[verb](...fields)) ?? [0]));
        }
      } catch (error) {
        if (error === ROLLBACK) reply('ok', 0);
        else reply('error', error.code, JSON.stringify(error.message));
      }
    }
  }

  const driver = await connect(...(await next()).slice(1));
  await serve(driver).catch(driver.close);
}

const server = net.createServer(converse);
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
process.stdin.on('end', () => process.exit()).resume();
