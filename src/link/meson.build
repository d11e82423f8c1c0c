sources += files('link.c', 'mirror.c', 'probe_plan.c', 'send.c', 'statement_cache.c')
