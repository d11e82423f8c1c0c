sources += files('evidence.c', 'futility.c', 'identity.c', 'journal.c', 'lane_tables.c',
  'lanes.c', 'replay.c', 'retry.c', 'throttle.c', 'verdict.c')
