sources += files('checks.c', 'choices.c', 'entries.c', 'entry_keys.c', 'entry_parameters.c',
  'environment.c', 'field.c', 'ini_file.c', 'keys.c', 'load.c', 'load_state.c', 'lookup.c',
  'number.c', 'snapshot.c', 'startup_options.c', 'textfile.c', 'url.c')
