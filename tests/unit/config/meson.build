settings_page = declare_dependency(
  compile_args: '-DSETTINGS_PAGE="@0@"'.format(meson.project_source_root() / 'docs/settings.md'))

unit_tests += [
  ['config_docs', files('test_docs.c'), settings_page],
  ['config_entries', files('test_entries.c', 'loading.c'), []],
  ['config_environment', files('test_environment.c', 'loading.c'), []],
  ['config_file', files('test_file.c', 'loading.c'), []],
  ['config_keys', files('test_keys.c', 'loading.c'), []],
]
