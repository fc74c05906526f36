# `make docs` builds the manual into build/site. The site mirrors the repository, so every path
# below, and every link in a page, is the file's own. scripts/manual.py gathers the files.
site_name: bayes-reopen
site_description: Bayesian counterfactuals and policy evaluation from epidemic counts
site_dir: build/site
use_directory_urls: false  # so that the pages can be opened as local files
hooks: [scripts/manual.py]
watch: [README.md, results, notebooks]

theme:
  name: material
  font: false  # the theme's fonts are on the web
  palette: {primary: blue grey, accent: blue}
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]
extra_css: [docs/site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub's

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/manual.py]
            heading_level: 3
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            members_order: source
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: README.md
  - Tutorials:
      - docs/first-analysis.md
      - Notebooks:
          - notebooks/qsir.ipynb
          - notebooks/sirsdl.ipynb
          - notebooks/new-york.ipynb
          - notebooks/reopening.ipynb
          - notebooks/own-model.ipynb
          - notebooks/workbench.ipynb
  - How-to guides:
      - Bring your data:
          - docs/data.md
          - docs/policies.md
          - docs/diseases.md
          - docs/reporting.md
      - Ask a question:
          - docs/scenarios.md
          - How do I compare many regions?: docs/joint.md
          - docs/evaluation.md
          - How do I forecast?: docs/forecasts.md
          - docs/plans.md
      - Check the answer:
          - docs/placebos.md
          - docs/diagnostics.md
          - docs/bootstrap.md
      - Go further:
          - How do I write my own model?: docs/own-models.md
          - How do I change a model, or use my own sampler?: docs/workbench.md
          - How do I make figures for a paper?: docs/figures.md
          - docs/studies.md
          - docs/pooling.md
  - Explanation:
      - Methods and models:
          - docs/methods.md
          - docs/qsir.md
          - docs/sirsdl.md
          - docs/new-york.md
          - docs/limits.md
      - Beside the papers:
          - results/qsir.md
          - results/sirsdl.md
          - results/new-york.md
          - results/uncertainty.md
      - Applications:
          - results/reopening.md
          - results/school-holidays.md
          - results/history.md
      - Evidence:
          - results/validation.md
          - results/evaluation.md
          - results/speed.md
  - Reference:
      - docs/reference.md
      - docs/api.md
      - docs/architecture.md
      - CONTRIBUTING.md
