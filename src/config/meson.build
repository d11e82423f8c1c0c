sources += files('checks.c', 'choices.c', 'config.c', 'entries.c', 'entry_keys.c', 'environment.c',
  'field.c', 'field_find.c', 'ini_file.c', 'keys.c', 'load.c', 'number.c', 'options.c',
  'parameters.c', 'resolve.c', 'textfile.c', 'url.c')
