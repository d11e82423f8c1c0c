sources += files('identity.c', 'key_evidence.c', 'lane_tables.c', 'lanes.c', 'throttle.c')
