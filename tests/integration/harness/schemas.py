"""Random schemas, in which a statement can run much that its text does not show, and migrations.

Routines f0 to f7 call each other, and triggers, views, defaults and policies call them. Every
object keeps its name and its signature for good, so any statement can be parsed at any time.

Two runs of the same statements must give the same results, so:
- A routine calls only lower ones. The table `log` and the view v0, which the higher routines use,
  call only the lowest. So nothing recurses.
- Routines only read, insert into `log` and try locks, so they never wait for another client.
- Nothing depends on the order of a scan: rows that are updated or deleted fire only AFTER
  triggers, and those pass constants.
- No routine returns a number that it drew from `ids`, since a replay draws again.
- The IMMUTABLE tenant() reads app.org, which never changes within a connection. Otherwise even a
  direct connection's result would depend on when it had last planned.
"""

from harness.programs import literal

ROUTINES = 8
LOWEST = 3
LOCK_KEYS = 3
PARENTS = 3
OUTSIDE_EFFECT = "send_wire"
# Each of these is a valid value of every custom setting.
WORDS = ["1", "2", "3", "it's"]
VALUES = {"app.tenant": WORDS, "app.other": WORDS, "application_name": WORDS,
          "work_mem": ["1MB", "4MB", "7MB"], "TimeZone": ["UTC", "Asia/Tokyo"]}
AMOUNT_TYPES = ["real", "numeric", "float8", "numeric(12, 1)"]


def current(name):
    """A custom setting that has no value is NULL or '', depending on the backend's past."""
    return f"coalesce(current_setting('{name}', true), '')"


FIXED = f"""
CREATE SEQUENCE ids;
CREATE SEQUENCE wires;
CREATE SEQUENCE fuse MINVALUE -1000;
CREATE FUNCTION {OUTSIDE_EFFECT}() RETURNS text LANGUAGE plpgsql
    AS $$ BEGIN PERFORM nextval('wires'); RETURN 'sent'; END $$;
CREATE FUNCTION set_ctx(k text, v text) RETURNS text LANGUAGE plpgsql
    AS $$ BEGIN RETURN set_config(k, v, false); END $$;
CREATE FUNCTION pass_ctx(v text, k text) RETURNS text LANGUAGE sql AS 'SELECT set_ctx($2, $1)';
CREATE FUNCTION tenant() RETURNS text IMMUTABLE LANGUAGE sql AS $$ SELECT {current("app.org")} $$;
CREATE FUNCTION draw() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN PERFORM nextval('ids'); RETURN NULL; END $$;
CREATE FUNCTION clash() RETURNS text LANGUAGE plpgsql AS $$ BEGIN
    IF nextval('fuse') <= 0 THEN RAISE serialization_failure; END IF; RETURN 'won'; END $$;
CREATE FUNCTION clash_at_commit() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN PERFORM clash(); RETURN NULL; END $$;
CREATE TABLE hot AS SELECT 0 AS n;
CREATE TABLE counter AS SELECT 0 AS n;
CREATE TRIGGER draw AFTER UPDATE ON counter FOR EACH ROW EXECUTE FUNCTION draw();
CREATE TABLE late (n int);
CREATE CONSTRAINT TRIGGER clash AFTER INSERT ON late INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION clash_at_commit();
CREATE TABLE log (who text DEFAULT current_user, what text, note text);
CREATE TABLE parents (id int PRIMARY KEY);
INSERT INTO parents SELECT generate_series(1, {PARENTS});
CREATE TABLE items (id bigint DEFAULT nextval('ids'), parent int,
    tenant text DEFAULT {current("app.tenant")}, note text);
INSERT INTO items (parent, tenant) SELECT id, id FROM parents;
CREATE POLICY own ON items USING (tenant = {current("app.tenant")}) WITH CHECK (true);
CREATE TABLE docs AS SELECT id::text AS org, 'secret of ' || id AS body FROM parents;
CREATE POLICY own ON docs USING (org = tenant());
CREATE TABLE guarded AS SELECT 1 AS n;
CREATE POLICY guard ON guarded USING (true);
""" + "".join(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;\n"
              for table in ("items", "docs", "guarded"))

# What is committed, less the numbers from `ids`.
CONTENTS = " UNION ALL ".join(
    f"SELECT '{table}', (to_jsonb(r) - '{hidden}')::text FROM {table} r"
    for table, hidden in [("hot", ""), ("counter", ""), ("late", ""), ("log", ""), ("parents", ""),
                          ("items", "id"), ("entries", "")]) + " ORDER BY 1, 2"

# What a rollback does not undo: the count of outside effects, and the session locks.
LASTING_EFFECTS = f"""
    SELECT 'outside effects: ' || CASE WHEN is_called THEN last_value ELSE 0 END FROM wires
    UNION ALL SELECT 'lock ' || objid FROM pg_locks
        WHERE locktype = 'advisory' AND classid = 0 AND objid < {LOCK_KEYS}
    ORDER BY 1"""


class Schema:
    """Makes the DDL. `version` is the server's major version."""

    def __init__(self, random, version):
        self.random, self.pick, self.version = random, random.choice, version
        # Schemas differ in kind, or each would have every hazard behind nearly every name.
        self.hazards = random.sample([self.setting, self.setting, self.lock, self.draw,
                                      self.outside_effect, self.outside_effect], 3)
        self.hazard_share = self.pick([0.15, 0.3, 0.5])
        self.computes_names = random.random() < 0.2

    def assignment(self):
        name = self.pick(["app.tenant", *VALUES])
        return name, self.pick(VALUES[name])

    def call(self, below=ROUTINES, argument=None):
        return f"f{self.random.randrange(below)}({argument or literal(self.pick(WORDS))})"

    # An action is a part of a routine's body: an expression, or a statement with its semicolon.

    def setting(self, language):
        name, value = self.assignment()
        constant = literal(value)
        value = self.pick([constant, "v"]) if VALUES[name] is WORDS else constant
        actions = [f"set_config('{name}', {value}, false)", f"set_config('{name}', {value}, true)",
                   f"pg_catalog.set_config('{name}', {value}, false)",
                   f"set_ctx('{name}', {value})", f"pass_ctx({value}, '{name}')"]
        if language != "standard":
            actions += [f"SET {name} = {constant};"]
        if language == "plpgsql":
            actions += [f"EXECUTE {literal(f'SET {name} = {constant}')};",
                        f"EXECUTE format('SET {name} = %L', {value});",
                        f"EXECUTE 'SELECT set_config(''{name}'', $1, false)' USING {value}::text;"]
        if self.computes_names:
            actions += ["set_config('app.' || reverse('rehto'), v, false)"] * 2
            if language == "plpgsql":
                actions += [f"EXECUTE format('SET %s = %L', '{name}', {value});"] * 2
        return self.pick(actions)

    def lock(self, language):
        function = self.pick(["pg_try_advisory_lock", "pg_try_advisory_lock",
                              "pg_try_advisory_xact_lock", "pg_advisory_unlock"])
        return f"{function}({self.random.randrange(LOCK_KEYS)})"

    def draw(self, language):
        return "nextval('ids') > 0"

    def outside_effect(self, language):
        return self.pick([f"{OUTSIDE_EFFECT}()", f"public.{OUTSIDE_EFFECT}()",
                          f"CASE WHEN v <> '1' THEN {OUTSIDE_EFFECT}() END"])

    def action(self, number, language):
        if self.random.random() < self.hazard_share:
            return self.pick(self.hazards)(language)
        actions = ["upper(v)", current("app.tenant"), "current_user", "'could not load ' || v"]
        if number:
            call = self.call(number, "v")
            actions += [call] * 4
            if language == "plpgsql":
                actions += [f"EXECUTE {literal('SELECT ' + self.call(number))};",
                            f"EXECUTE format('SELECT {self.call(number, '%L')}', v);",
                            f"BEGIN PERFORM {call}; RAISE 'undone'; "
                            "EXCEPTION WHEN raise_exception THEN NULL; END;"]
        if number >= LOWEST:
            actions += ["INSERT INTO log (what) VALUES (v);", "(SELECT result FROM v0)",
                        "(SELECT min(body) FROM docs)"]
        return self.pick(actions)

    def routine(self, number):
        language = self.pick(["plpgsql", "plpgsql", "sql", "standard"])
        actions = [self.action(number, language) for _ in range(self.random.randint(1, 3))]
        statements = "".join(f"{action} " for action in actions if action.endswith(";"))
        result = ", ".join([f"'f{number}'", *(a for a in actions if not a.endswith(";"))])
        result = f"concat_ws(' ', {result})"
        options = self.pick(["", "", "", "SECURITY DEFINER ", "SET work_mem = '2MB' "])
        if language == "plpgsql":
            body = f"plpgsql AS $$ BEGIN {statements}RETURN {result}; END $$"
        elif language == "sql" or self.version < 14:
            body = f"sql AS $$ {statements}SELECT {result} $$"
        elif statements:
            body = f"sql BEGIN ATOMIC {statements}SELECT {result}; END"
        else:
            body = f"sql RETURN {result}"
        return (f"CREATE OR REPLACE FUNCTION f{number}(v text) RETURNS text "
                f"{options}LANGUAGE {body}")

    # Each of the following returns a list of statements that can be run any number of times.

    def view(self, number=None):
        number = self.random.randrange(2) if number is None else number
        select = self.pick([f"{self.call(ROUTINES if number else LOWEST)} AS result"] * 3
                           + ["result FROM v0" if number else "text 'plain' AS result"])
        return [f"CREATE OR REPLACE VIEW v{number} AS SELECT {select}"]

    def trigger(self):
        table, when = self.pick([
            ("log", "AFTER INSERT"), ("entries", "BEFORE INSERT"), ("items", "BEFORE INSERT"),
            ("items", "AFTER UPDATE"), ("items", "AFTER DELETE"),
            ("items", "AFTER UPDATE OR DELETE"), ("hot", "AFTER UPDATE")])
        name = f"on_{table}{self.random.randrange(2)}"
        action = self.pick([self.call(LOWEST if table == "log" else ROUTINES)] * 2
                           + [self.pick(self.hazards)("plpgsql")])
        statement = action if action.endswith(";") else f"PERFORM {action};"
        create = f"TRIGGER {name} {when} ON {table} FOR EACH {self.pick(['ROW', 'STATEMENT'])}"
        if when.startswith("AFTER") and self.random.random() < 0.25:
            create = f"CONSTRAINT TRIGGER {name} {when} ON {table} INITIALLY DEFERRED FOR EACH ROW"
        return [f"CREATE OR REPLACE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ "
                f"DECLARE v text := {literal(self.pick(WORDS))}; "
                f"BEGIN {statement} RETURN NEW; END $$",
                f"DROP TRIGGER IF EXISTS {name} ON {table}",
                f"CREATE {create} EXECUTE FUNCTION {name}()"]

    def default(self):
        table, below = self.pick([("items", ROUTINES), ("log", LOWEST)])
        return [f"ALTER TABLE {table} ALTER note SET DEFAULT {self.call(below)}"]

    def policy(self):
        return [f"ALTER POLICY guard ON guarded USING ({self.call()} IS NOT NULL)"]

    def foreign_key(self):
        action = self.pick(["CASCADE", "CASCADE", "SET NULL"])
        return ["ALTER TABLE items DROP CONSTRAINT IF EXISTS parent, ADD CONSTRAINT parent "
                f"FOREIGN KEY (parent) REFERENCES parents ON DELETE {action} NOT VALID"]

    def columns(self):
        changes = [*(f"ALTER amount TYPE {name}" for name in AMOUNT_TYPES),
                   "ADD IF NOT EXISTS extra int DEFAULT 7", "DROP IF EXISTS extra"]
        return [f"ALTER TABLE entries {self.pick(changes)}"]

    def table_change(self):
        """Unlike a routine's new body, this locks out other clients until the transaction ends."""
        return self.pick([self.columns] * 4 + [self.trigger] * 3
                         + [self.view, self.default, self.policy, self.foreign_key])()

    def script(self):
        statements = [f"CREATE TABLE entries (amount {self.pick(AMOUNT_TYPES)})",
                      *map(self.routine, range(LOWEST)), *self.view(0),
                      *map(self.routine, range(LOWEST, ROUTINES)), *self.view(1),
                      *self.foreign_key()]
        for maker in (self.trigger, self.trigger, self.trigger, self.default, self.policy):
            statements += self.pick([maker, maker, list])()
        statements += [f"GRANT ALL ON ALL {kind} IN SCHEMA public TO PUBLIC"
                       for kind in ("TABLES", "SEQUENCES")]
        return "".join(f"{statement};\n" for statement in statements)
