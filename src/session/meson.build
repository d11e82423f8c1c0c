sources += files('cache.c', 'effects.c', 'link.c', 'local.c', 'names.c', 'notice.c',
  'prepared.c', 'probe_answer.c', 'probe_ask.c', 'replies.c', 'request.c', 'reset.c',
  'restore.c', 'routines.c', 'send.c', 'sequences.c', 'session.c', 'settings.c', 'statement.c',
  'take.c', 'take_extended.c', 'take_simple.c')
