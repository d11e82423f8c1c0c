"""Queries that show a session's state. They call only built-in functions, and change nothing."""

NAMES = """work_mem search_path statement_timeout DateStyle IntervalStyle TimeZone client_encoding
    application_name standard_conforming_strings xmloption random_page_cost track_io_timing role
    session_authorization transaction_isolation transaction_read_only transaction_deferrable
    app.tenant app.other""".split()

# A custom setting that has no value is NULL or '', depending on the backend's past.
SETTINGS = "SELECT current_user, " + ", ".join(
    f"coalesce(current_setting('{name}', true), '')" for name in NAMES)

# Advisory locks, temporary objects, held cursors and channels.
POSSESSIONS = """
    SELECT 'lock ' || objid || mode FROM pg_locks
        WHERE locktype = 'advisory' AND pid = pg_backend_pid()
    UNION ALL SELECT 'table ' || relname FROM pg_class WHERE relnamespace = pg_my_temp_schema()
    UNION ALL SELECT 'routine ' || proname FROM pg_proc WHERE pronamespace = pg_my_temp_schema()
    UNION ALL SELECT 'type ' || typname FROM pg_type WHERE typnamespace = pg_my_temp_schema()
    UNION ALL SELECT 'cursor ' || name FROM pg_cursors WHERE is_holdable
    UNION ALL SELECT 'channel ' || pg_listening_channels()
    ORDER BY 1"""
