sources += files('closure.c', 'dblink.c', 'expression.c', 'inventory.c', 'libraries.c', 'map.c',
  'queries.c', 'records.c', 'routine.c', 'table_names.c', 'variables.c', 'watch.c')
