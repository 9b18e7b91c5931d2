site_name: paramhunt
site_description: Hunt for an excess of events in model parameter space
use_directory_urls: false  # so that the pages also open from files
exclude_docs: tools/*.py
not_in_nav: source/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - Train, sweep and hunt: quickstart.md
      - The notebook: source/examples/three_networks.ipynb.md
      - Your events: own-events.md
      - Your simulation: samples.md
      - A list of masses: dimuons.md
      - A published histogram: histograms.md
      - Events without a peak: no-peak.md
      - Several channels: channels.md
      - An exclusion plot: exclusion.md
  - How-to:
      - Choose the background and the detector: choices.md
      - Test a named mass, and export the fit: named-mass.md
      - Add a network or a loss: own-network.md
      - Add a simulator: own-simulator.md
      - Run sweeps and use clusters: sweeps.md
      - Upgrade: upgrading.md
      - Contribute: contributing.md
  - Explanation:
      - Method: method.md
      - Results:
          - Overview: results.md
          - Sensitivity: results-sensitivity.md
          - False alarms: results-false-alarms.md
          - Coverage: results-coverage.md
          - Several parameters: results-several-parameters.md
          - Channels and named masses: results-channels.md
          - Simulation at a few masses: results-samples.md
          - Comparison with the paper: results-paper.md
      - Performance: performance.md
  - Reference:
      - Commands and detectors: configuration.md
      - File formats: formats.md
      - Python:
          - Overview: python.md
          - Functions and results: reference.md
          - Detectors and simulators: reference-detectors.md
          - Models and training: reference-models.md
      - Glossary: glossary.md

theme:
  name: material
  font: false  # no fonts from another server
  icon:
    logo: material/chart-bell-curve
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [tools/site.css]
hooks: [docs/tools/hooks.py]

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false  # this and the next, since analyse lists its **options
              warn_unknown_params: false
            docstring_section_style: list
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
