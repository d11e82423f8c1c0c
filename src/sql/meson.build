sources += files('arguments.c', 'body.c', 'calls.c', 'chars.c', 'clauses.c', 'command.c', 'facts.c',
  'guess.c', 'lexer.c', 'names.c', 'settings.c', 'shape.c', 'template.c', 'transaction.c',
  'unquote.c', 'words.c')
