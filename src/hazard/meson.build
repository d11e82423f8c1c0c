sources += files('closure.c', 'expression.c', 'inventory.c', 'map.c', 'queries.c', 'records.c',
  'routine.c', 'watch.c')
