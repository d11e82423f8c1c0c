sources += files('block.c', 'calls.c', 'chars.c', 'clauses.c', 'command.c', 'facts.c', 'guess.c',
  'lexer.c', 'set_config.c', 'settings.c', 'shape.c', 'transaction.c', 'unquote.c', 'words.c')
