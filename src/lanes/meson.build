sources += files('identity.c', 'key_evidence.c', 'lanes.c', 'records.c', 'throttle.c')
