site_name: qknit
site_description: Cut quantum circuits, and knit the results together
site_dir: build/site
strict: true
use_directory_urls: false  # so that the built pages also open from disk
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
watch: [README.md, CONTRIBUTING.md, qknit]

theme:
  name: material
  font: false  # the reader's own, so that no page calls another host
  icon:
    logo: material/content-cut
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: { icon: material/weather-night, name: Dark }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: { icon: material/weather-sunny, name: Light }
extra_css: [site/style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

hooks: [docs/site/pages.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/site/docstrings.py]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Overview: index.md
  - Start:
      - Concepts: concepts.md
      - Tutorial: tutorial.md
      - From qiskit-addon-cutting: from-addon.md
  - Guides:
      - Which method to choose: methods.md
      - Devices: devices.md
      - Shadows: shadows.md
      - Training: training.md
      - Embedding and clusters: embedding.md
  - Look-up:
      - The language: language.md
      - Commands: commands.md
      - The Python interface: api.md
      - File formats and limits: files.md
      - The mathematics: mathematics.md
  - API reference:
      - Programs: reference/programs.md
      - Answers and costs: reference/answers-and-costs.md
      - Models: reference/models.md
      - Shadows: reference/shadows.md
      - Embedding: reference/embedding.md
      - Adapters: reference/adapters.md
      - Errors: reference/errors.md
  - Figures:
      - Results: results.md
      - Benchmarks: benchmarks.md
  - Development:
      - Architecture: architecture.md
      - Contributing: contributing.md
