sources += files('link.c', 'send.c', 'statement_cache.c')
