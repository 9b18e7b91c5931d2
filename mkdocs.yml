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
      - Start here: quickstart.md
      - The notebook: source/examples/three_networks.ipynb.md
      - Your simulation: samples.md
      - Lists and histograms: spectra.md
      - Several channels: channels.md
      - Couplings, and decays without a peak: beam-dump.md
  - How-to:
      - Add a network or a loss: own-network.md
      - Add a simulator: own-simulator.md
      - Sweeps and ensembles: sweeps.md
      - Upgrade: upgrading.md
      - Contribute: contributing.md
  - Explanation:
      - Method: method.md
      - Sensitivity and speed: results.md
      - False alarms and coverage: results-calibration.md
      - Comparison with the paper: results-paper.md
  - Reference:
      - Commands and detectors: configuration.md
      - File formats: formats.md
      - Python: python.md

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
            heading_level: 3
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
