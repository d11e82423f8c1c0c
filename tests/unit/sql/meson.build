unit_tests += [['sql_facts',
  files('test_facts.c', 'call_samples.c', 'command_samples.c', 'setting_samples.c'), []]]

pg_query = cc.find_library('pg_query', has_headers: 'pg_query.h', required: get_option('tests'))
if pg_query.found()
  unit_tests += [['sql_oracle', files('test_oracle.c'), [pg_query]]]
endif
