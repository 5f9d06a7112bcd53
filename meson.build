project('stagehand', version: '1.0.0', license: 'MIT AND LicenseRef-Stagehand-weights', meson_version: '>= 1.0')

# pkg-config is asked directly, because nothing here needs meson to find a compiler.
pkg_config = find_program('pkg-config')
libraries = ['gstreamer-1.0 >= 1.20', 'gstreamer-base-1.0 >= 1.20', 'gstreamer-audio-1.0 >= 1.20']
if get_option('command')
  # FFmpeg 5.1.
  libraries += ['libavformat >= 59.27', 'libavcodec >= 59.37', 'libavutil >= 57.28', 'libswresample >= 4.7']
  if host_machine.system() == 'linux'
    libraries += 'openssl'
  endif
endif
foreach library : libraries
  if run_command(pkg_config, '--exists', library, check: false).returncode() != 0
    hint = library.startswith('gstreamer') ? '' : '; -Dcommand=false builds without them'
    error('The development files of @0@ are missing@1@'.format(library, hint))
  endif
endforeach

plugin_dir = get_option('plugin-dir')
if plugin_dir == ''
  plugin_dir = run_command(pkg_config, '--variable=pluginsdir', 'gstreamer-1.0', check: true).stdout().strip()
endif
ladspa_dir = get_option('ladspa-dir')
if ladspa_dir == ''
  # FFmpeg and mpv search /usr/local, but PipeWire does not.
  ladspa_dir = get_option('prefix') == '/usr/local' and host_machine.system() == 'linux' ? '/usr/lib/ladspa' : 'lib/ladspa'
endif
target_dir = get_option('cargo-target-dir')
if target_dir == ''
  target_dir = meson.current_build_dir() / 'target'
endif

cargo = find_program('cargo')
manifest = meson.current_source_dir() / 'Cargo.toml'
library_suffix = host_machine.system() == 'darwin' ? '.dylib' : '.so'
data_dir = get_option('datadir')

install_data('LICENSE', 'LICENSE-WEIGHTS', install_dir: data_dir / 'licenses/stagehand')
install_subdir('presets', install_dir: data_dir / 'gstreamer-1.0')

packages = ['-p', 'gst-plugin-stagehand', '-p', 'stagehand-core']
outputs = ['libgststagehand' + library_suffix]
install_dirs = [plugin_dir]
if get_option('ladspa')
  packages += ['-p', 'stagehand-ladspa']
  outputs += 'stagehand.so'
  install_dirs += ladspa_dir
  install_data(
    'pipelines/mpv/stagehand.lua',
    'pipelines/pipewire/clear-dialogue.conf',
    'pipelines/pipewire/clear-dialogue-51.conf',
    'pipelines/pipewire/night-mode.conf',
    'pipelines/pipewire/night-mode-51.conf',
    'pipelines/pipewire/no-laughs.conf',
    'pipelines/pipewire/no-laughs-51.conf',
    install_dir: data_dir / 'stagehand',
  )
endif
# On other systems, packaging/bundle-plugins lays them out.
if get_option('editors') and host_machine.system() == 'linux'
  packages += ['-p', 'stagehand-clap']
  outputs += ['Stagehand.clap', 'Stagehand.so']
  # CLAP hosts do not search /usr/local.
  install_dirs += get_option('prefix') == '/usr/local' ? '/usr/lib/clap' : 'lib/clap'
  install_dirs += 'lib/vst3/Stagehand.vst3/Contents' / host_machine.cpu() + '-linux'
endif
if get_option('command')
  packages += ['-p', 'stagehand']
  outputs += 'stagehand'
  install_dirs += get_option('bindir')
endif
cargo_options = ['--release', '--locked', '--manifest-path', manifest, '--target-dir', target_dir, packages]

built = custom_target(
  output: outputs,
  command: [find_program('packaging/cargo-build'), target_dir, '@OUTPUT@', '--', cargo, 'build', cargo_options],
  build_always_stale: true,
  console: true,
  install: true,
  install_dir: install_dirs,
)

test('cargo', cargo, args: ['test', cargo_options], timeout: 0)

if get_option('command')
  printed_files = {
    'stagehand.1': [['manual'], get_option('mandir') / 'man1'],
    'stagehand.bash': [['completions', 'bash'], data_dir / 'bash-completion/completions'],
    '_stagehand': [['completions', 'zsh'], data_dir / 'zsh/site-functions'],
    'stagehand.fish': [['completions', 'fish'], data_dir / 'fish/vendor_completions.d'],
  }
  foreach name : ['process', 'play', 'karaoke', 'boost-dialogue', 'night-mode', 'stereo-to-3.0', 'restore-record', 'tv']
    install_symlink('stagehand-' + name, pointing_to: 'stagehand', install_dir: get_option('bindir'))
    printed_files += {f'stagehand-@name@.1': [['manual', name], get_option('mandir') / 'man1']}
  endforeach
  install_data(
    'pipelines/stagehand-tv@.service',
    'pipelines/library/stagehand-library@.service',
    'pipelines/library/stagehand-library@.timer',
    install_dir: 'lib/systemd/system',
  )
  install_data('pipelines/library/stagehand-import', install_dir: get_option('bindir'), install_mode: 'rwxr-xr-x')
  install_man('pipelines/library/stagehand-import.1')

  runner = find_program(meson.is_cross_build() ? 'exe_wrapper' : 'env')
  foreach name, printed : printed_files
    custom_target(
      output: name,
      command: [runner, built[-1].full_path(), printed[0]],
      depends: built,
      capture: true,
      install: true,
      install_dir: printed[1],
    )
  endforeach
endif
