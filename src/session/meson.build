sources += files('cache.c', 'defaults.c', 'effects.c', 'hazards.c', 'link.c', 'local.c', 'names.c',
  'notice.c', 'pins.c', 'prepared.c', 'probe_answer.c', 'probe_ask.c', 'renewal.c', 'replies.c',
  'request.c', 'reset.c', 'restore.c', 'send.c', 'sequences.c', 'session.c', 'settings.c',
  'signals.c', 'statement.c', 'take.c', 'take_extended.c', 'take_simple.c')
